"""What is read off the work: tables, measures, meshes and exports."""
