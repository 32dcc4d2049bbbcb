"""What a microscope and a camera do to a drawn specimen."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def ground_texture(rng: np.random.Generator, shape: tuple[int, ...], sigma: float | np.ndarray) -> np.ndarray:
    """Return smooth noise of deviation 1, whose grain is `sigma` pixels along each axis."""
    sigmas = np.broadcast_to(sigma, len(shape))
    factors = np.maximum(sigmas // 1.5, 1)
    coarse = rng.standard_normal((np.ceil(shape / factors) + 3).astype(int), np.float32)
    coarse = ndimage.gaussian_filter(coarse, sigmas / factors, mode="wrap")
    fine = ndimage.zoom(coarse, factors, order=1) if factors.max() > 1 else coarse
    return fine[tuple(map(slice, shape))] / coarse.std()


def dots(
    rng: np.random.Generator, shape: tuple[int, ...], steps: np.ndarray, density: float, sigma: float
) -> np.ndarray:
    """Return scattered Gaussian dots whose peaks are about 1."""
    sigmas = max(sigma, 0.6) / steps
    dots = (rng.random(shape) < density * steps.prod()) * rng.uniform(0.5, 1.5, shape)
    return ndimage.gaussian_filter(dots, sigmas) * np.maximum(2.5 * sigmas, 1).prod()


def photograph(rng: np.random.Generator, light: np.ndarray, noise: float) -> np.ndarray:
    """Add noise of about the given deviation, and perhaps clip, round or compress the result."""
    if rng.random() < 0.4:  # shot noise, which grows with the light
        photons = min(1 / noise**2, 1e6)
        image = rng.poisson(light.clip(0, 1e3) * photons + log_uniform(rng, 0.02, 30)) / photons
        image = image + rng.choice([0, 0.3]) * noise * rng.standard_normal(light.shape)
    else:
        grain = rng.uniform(0.5, 1.6) * np.array((0, 1, 1)[-light.ndim :]) * (rng.random() < 0.25)
        image = light + noise * ground_texture(rng, light.shape, grain)
    if rng.random() < 0.1:
        image = np.maximum(image, np.percentile(image, 20) + rng.uniform(0, 2) * noise)
    if rng.random() < 0.1:
        image = np.minimum(image, np.percentile(image, 20) + rng.uniform(0.7, 2))
    if rng.random() < 0.15:
        step = log_uniform(rng, 0.005, 0.05)
        image = np.round((image - image.min()) / step)
        if image.ndim == 2 and rng.random() < 0.5:
            image = compressed(image, 75)
    return image.astype(np.float32)


def compressed(image: np.ndarray, quality: int) -> np.ndarray:
    """Return a plane of values from 0 to 255 as a JPEG file gives it back."""
    file = io.BytesIO()
    Image.fromarray(image.clip(0, 255).astype(np.uint8)).save(file, "JPEG", quality=int(quality))
    return np.asarray(Image.open(file))
