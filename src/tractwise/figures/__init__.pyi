from ._render import render as render
