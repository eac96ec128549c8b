# The comparison, on a Dask cluster whose workers see the same files.
samples: ../sample_data/samples.csv
scheduler: tcp://127.0.0.1:8786
threads: 1  # for each sample; a worker runs as many samples at once as it has threads
