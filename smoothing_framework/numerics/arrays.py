"""The array type that every signature uses, and the forms of it that kernels take."""

from typing import Annotated, Any, NamedTuple, TypeAlias

from numpy.typing import NDArray


class Form(NamedTuple):
    """What a kernel's argument is made into: see `arguments.py`."""

    dtype: type
    ndim: int
    written: bool = False


Array: TypeAlias = NDArray[Any]
Vector: TypeAlias = Annotated[Array, Form(float, 1)]
Matrix: TypeAlias = Annotated[Array, Form(float, 2)]
Stack: TypeAlias = Annotated[Array, Form(float, 3)]
Indices: TypeAlias = Annotated[Array, Form(int, 1)]
IndexRows: TypeAlias = Annotated[Array, Form(int, 2)]
Flags: TypeAlias = Annotated[Array, Form(bool, 1)]
OutVector: TypeAlias = Annotated[Array, Form(float, 1, written=True)]
OutMatrix: TypeAlias = Annotated[Array, Form(float, 2, written=True)]
OutIndices: TypeAlias = Annotated[Array, Form(int, 1, written=True)]
OutIndexRows: TypeAlias = Annotated[Array, Form(int, 2, written=True)]
