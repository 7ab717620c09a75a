"""What every layer uses: errors, checked settings, threads and safe writes."""
