"""What prediction needs: autoregressions, the smoother, and levels from differences."""
