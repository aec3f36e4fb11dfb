name: napari-activeedge
display_name: ActiveEdge
