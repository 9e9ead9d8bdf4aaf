# Rscript with_stochvol.R RETURNS DRAWS: writes the draws of mu, phi and sigma, and prints the seconds.
paths <- commandArgs(trailingOnly = TRUE)
returns <- scan(paths[1], quiet = TRUE)
sampler <- stochvol::svsample
set.seed(0)
began <- proc.time()
chain <- sampler(
  returns, priormu = c(0, 10), priorphi = c(20, 1.5), priorsigma = 1,
  burnin = 1000, draws = 20000, keeptime = "last", quiet = TRUE
)
cat((proc.time() - began)[["elapsed"]])
write(as.matrix(stochvol::para(chain))[, c("mu", "phi", "sigma")], paths[2], ncolumns = 1)
