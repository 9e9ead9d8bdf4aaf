"""The guide for an `sf.LinearSignalModel`, which is fitted to one number at each time.

Each observation's density is replaced by a Gaussian site in the signal (`sites`). That leaves a
linear Gaussian posterior (`guide`). Particles are drawn from it, and weighted by the true densities
over the sites (`particles`). docs/guided.md has the method. Here particles are columns, (d, n).
"""
