"""Other people's formats: opening them as tables or cubes, and writing results in them."""

from dtucker.io.options import ReadOptions as ReadOptions
from dtucker.io.read import open_queries as open_queries
from dtucker.io.side_tables import read_frame as read_frame
from dtucker.io.writers.beside import plan_beside as plan_beside
from dtucker.io.writers.cubes import cube_like as cube_like
from dtucker.io.writers.cubes import write_cube as write_cube
from dtucker.io.writers.filling import fill_table as fill_table
from dtucker.io.writers.filling import map_gaps as map_gaps
from dtucker.io.writers.outputs import check_output as check_output
from dtucker.io.writers.planning import check_steps as check_steps
from dtucker.io.writers.planning import plan_fill as plan_fill
from dtucker.io.writers.results import write_predictions as write_predictions
from dtucker.io.writers.tables import write_table as write_table
