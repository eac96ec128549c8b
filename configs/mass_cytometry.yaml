# For mass cytometry, arcsinh(x/5), the choice of stained metals and the removal of beads need no
# option. This file shows how to override them. The sample data are of fluorescence, so their
# cofactors are larger than the 5 that metals want.
samples: [../sample_data/case_1.fcs]
exclude: [CD14]
viability: Live/Dead  # for metals, the cisplatin channel
skip_cleaning: [doublet, debris]
transform:
  default: arcsinh:150
  CD38: arcsinh:300
