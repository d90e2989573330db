from aldag_jax.cli import main

main()
