"""Run a function over parts of the data and add up the results: in threads, or on Dask workers."""

from dtucker.engine.backends import OptionalClient as OptionalClient
from dtucker.engine.backends import connect as connect
from dtucker.engine.backends import connect_without_waiting as connect_without_waiting
from dtucker.engine.backends import engine_for as engine_for
from dtucker.engine.interface import Engine as Engine
from dtucker.engine.interface import Parts as Parts
from dtucker.engine.interface import Rows as Rows
from dtucker.engine.interface import Source as Source
from dtucker.engine.lazy import compute_here as compute_here
from dtucker.engine.lazy import get_here as get_here
from dtucker.engine.machine import one_blas_thread as one_blas_thread
from dtucker.engine.threads import ThreadEngine as ThreadEngine
