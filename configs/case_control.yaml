# Which populations differ between the groups? `samples: ../sample_data/samples.csv` says the same.
groups:
  case: ["../sample_data/case_*.fcs"]
  control: ["../sample_data/control_*.fcs"]
