# Written by flowskew. `flowskew run settings.yaml -o DIR` repeats the run.
samples:
- {file: ../../control.fcs}
output: ..
dataset: 1
compensation: auto
clean: false
skip_cleaning: []
viability: null
keep: []
within: null
channels: [CD3, CD4, CD8]
exclude: []
scatter: false
transform: ..
raw: false
family: [skew-t]
k: 2-5
criterion: icl
nu: exact
starts: 4
init: null
fix: []
test_skewness: false
max_iter: 1000
tol: 0.0001
search_events: 40000
seed: 0
backend: em
draws: null
burn_in: 1000
chains: 4
chain_start: em
prior: {preset: fruhwirth-schnatter}
relabel: k-means
merge: true
populations: null
labels: null
split: false
gating_ml: false
anndata: false
