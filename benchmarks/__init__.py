"""Measurements of speed and memory, each as a ratio within one run. See docs/performance.md."""

from common.machine.resources import share_cores

share_cores(None)
