# Gate every file, with the defaults.
samples: ["../sample_data/*.fcs"]
