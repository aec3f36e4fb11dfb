"""Reading and writing volumes and tables. Axes, voxel size and origin are settled here, once."""

from .absent import check_chunks
from .disk.atomic import atomic_path
from .listing import list_scales, list_volumes
from .memory import check_memory, memory_limit
from .opening import as_volume, open_volume
from .overwriting import check_file
from .spec import Spec, parse_spec
from .tables import read_table, whole_number, write_table
from .values.affinities import merge_affinities
from .values.intensity import intensity_range, probability_scale, to_uint8
from .values.labels import dense_labels, has_lines, read_labels, restarts_in_slices
from .volume import Volume, fingerprint
from .writers.ome_zarr import create_ome_zarr
from .writing import check_output, write_neuroproof, write_volume
