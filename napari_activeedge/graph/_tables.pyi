from .region_graph import Graph

class Tables:
    def __init__(self, graph: Graph, copy: bool, bare: bool = False) -> None: ...
