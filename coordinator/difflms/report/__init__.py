"""Figures and the page."""

from enum import StrEnum

TOKEN_VARIABLE = "DIFFLMS_PAGE_TOKEN"
"""How the live page's process learns its token."""
DEFAULT_PAGE_PORT = 8765


class FigureFormat(StrEnum):
    PNG = "png"
    PDF = "pdf"
    SVG = "svg"
