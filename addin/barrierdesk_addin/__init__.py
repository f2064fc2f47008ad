"""The Excel add-in: worksheet functions, the ribbon's commands, and the installer. It never imports torch."""
