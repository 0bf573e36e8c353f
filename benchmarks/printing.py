def show(measurements):
    """Print each title and its figures as soon as they are measured."""
    for title, figures in measurements:
        print(
            title, *(f"  {name:<52}{value:>14,.2f}" for name, value in figures.items()), sep="\n", flush=True
        )
