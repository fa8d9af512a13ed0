"""Other people's formats: opening them as tables or cubes, and writing results in them."""

from dtucker.data.formats.opening import is_table as is_table
from dtucker.data.formats.options import ReadOptions as ReadOptions
from dtucker.data.formats.queries import Queries as Queries
from dtucker.data.formats.queries import open_queries as open_queries
