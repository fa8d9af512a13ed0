"""Run a function over parts of the data and add up the results: in threads, or on Dask workers."""

from dtucker.engine.backends import OptionalClient as OptionalClient
from dtucker.engine.backends import connect as connect
from dtucker.engine.backends import engine_for as engine_for
from dtucker.engine.interface import Engine as Engine
from dtucker.engine.interface import Kept as Kept
from dtucker.engine.interface import Link as Link
from dtucker.engine.interface import Parts as Parts
from dtucker.engine.interface import Rows as Rows
from dtucker.engine.interface import Source as Source
from dtucker.engine.interface import all_rows as all_rows
from dtucker.engine.lazy import compute_here as compute_here
from dtucker.engine.lazy import get_here as get_here
from dtucker.engine.machine import one_blas_thread as one_blas_thread
from dtucker.engine.threads import ThreadEngine as ThreadEngine
