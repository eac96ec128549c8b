# Format 1, on simulated events. Later versions must run this file and open its results.
groups:
  case: case.fcs
  control: [control.fcs]
output: results
channels: [CD3, CD4, CD8]
transform: {default: logicle, CD8: "arcsinh:150"}
k: 2-5
tol: 1e-4
clean: no
