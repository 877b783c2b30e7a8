"""What the commands share: `options`, `opening` of files, `terminal` messages, and result `layout`."""
