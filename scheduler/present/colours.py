"""The colours of every chart."""

COLOURS = (
    "#3274a1", "#e1a02c", "#3a923a", "#c0504d", "#8064a2", "#2aa5b8", "#8c613c",
    "#d684bd", "#9aa832", "#1d3f6e", "#f07c3e", "#6fcf97", "#5c5c5c", "#a9c6e8",
)  # fmt: skip
FIXED_COLOURS = {
    "demand": "#cfd4da",
    "unserved": "#ff0000",
    "spilt": "#000000",
    "dumped": "#6b7a8f",
    "inverter loss": "#b5a48b",
    "load cut": "#f5e663",
    "bought": "#7f9c96",
}
