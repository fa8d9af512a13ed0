"""Other people's formats: opening them as tables or cubes, and writing results in them."""

from dtucker.data.formats.cube_writing import cube_like as cube_like
from dtucker.data.formats.cube_writing import write_cube as write_cube
from dtucker.data.formats.filling import FillPlan as FillPlan
from dtucker.data.formats.filling import fill_table as fill_table
from dtucker.data.formats.filling import plan_fill as plan_fill
from dtucker.data.formats.opening import is_table as is_table
from dtucker.data.formats.options import ReadOptions as ReadOptions
from dtucker.data.formats.outputs import check_output as check_output
from dtucker.data.formats.queries import Queries as Queries
from dtucker.data.formats.queries import open_queries as open_queries
from dtucker.data.formats.results import Written as Written
from dtucker.data.formats.results import write_predictions as write_predictions
from dtucker.data.formats.side_tables import read_frame as read_frame
from dtucker.data.formats.table_writing import write_table as write_table
