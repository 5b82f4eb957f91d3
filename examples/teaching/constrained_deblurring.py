# %% [markdown]
# # Deblurring with constraints
# Knowing that pixels are not negative, or lie between 0 and 1, holds back the noise that deblurring amplifies.

# %%
import numpy as np
from matplotlib import pyplot as plt

import proxqn

blur, image = proxqn.problems.sparco(702, n=64).Op, proxqn.problems.signals.ball(64)
y = blur * image + 0.02 * np.random.default_rng(0).normal(size=image.shape)

# %%
pictures = {"blurred": y} | {repr(h): proxqn.solve(blur, y, prox=h).x for h in (proxqn.Positive(), proxqn.Box(0, 1))}
for ax, (title, picture) in zip(plt.subplots(1, 3, figsize=(10, 4))[1], pictures.items(), strict=True):
    ax.imshow(picture, cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
plt.show()
