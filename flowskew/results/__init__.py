"""What is written: the model file, tables, exports, figures and reports."""
