# Scatter, then lineage, then subsets. Each step has a folder of its own, and gates inside the last.
samples: [../sample_data/case_1.fcs, ../sample_data/case_2.fcs]
steps:
  - name: scatter
    channels: [FSC-A, SSC-A]
    populations: 2
  - name: lineage
    within: 1  # the larger cloud: lymphocytes
    channels: [CD3, CD19, CD56]
  - name: t_cells
    within: CD3+ CD19-
    channels: [CD4, CD8, CD38]
