"""The region graph, its mergeable statistics, and the features of its boundaries."""

from .building import GRAPH_HALO, build_graph, combine_graphs, contract, relative_spacing
from .features import FEATURE_VERSION, boundary_features, feature_batches, feature_names
from .recounting import recount
from .region_graph import Graph, pair_keys
from .statistics import Statistics
