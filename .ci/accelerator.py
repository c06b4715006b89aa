"""Name the accelerator that JAX finds, or fail with the advice to install a build for one."""

import sys

import jax

device = jax.devices()[0]
if device.platform == "cpu":
    sys.exit(
        "JAX finds no accelerator, so nothing was tested. "
        f'On an NVIDIA card, first run: {sys.executable} -m pip install "jax[cuda13]"'
    )
print(f"Testing on {device.device_kind} ({device.platform}).")
