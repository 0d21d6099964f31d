"""The meshes that discovery builds. Run it as `python -m scripts.bench_discovery`."""
