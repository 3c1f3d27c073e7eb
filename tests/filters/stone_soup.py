"""Stone Soup's filters, set up with the same models as ours."""

from datetime import datetime, timedelta

import numpy as np
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.measures import Mahalanobis
from stonesoup.mixturereducer.gaussianmixture import GaussianMixtureReducer
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.state import TaggedWeightedGaussianState
from stonesoup.updater.kalman import KalmanUpdater
from stonesoup.updater.pointprocess import PHDUpdater

START = datetime(2020, 1, 1)
TICK = timedelta(seconds=1)


def predictor_of(motion):
    return KalmanPredictor(
        LinearGaussianTimeInvariantTransitionModel(
            transition_matrix=motion.transition, covariance_matrix=motion.noise
        )
    )


def components_of(mixture, time):
    return [
        TaggedWeightedGaussianState(mean, covariance, weight=weight, timestamp=time)
        for weight, mean, covariance, _ in zip(*mixture, strict=True)
    ]


class StoneSoupPhd:
    """`gate` is the Mahalanobis distance past which it skips a pairing, which only speeds it up."""

    def __init__(self, motion, model, gate=5.0):
        self.motion, self.model, self.time, self.components = motion, model, START, []
        kalman = KalmanUpdater(None)
        self.hypothesiser = GaussianMixtureHypothesiser(
            DistanceHypothesiser(predictor_of(motion), kalman, Mahalanobis(), gate),
            order_by_detection=True,
        )
        self.updater = PHDUpdater(
            kalman,
            clutter_spatial_density=model.clutter_density,
            prob_detection=model.detection,
            prob_survival=model.survival,
        )
        self.reducer = GaussianMixtureReducer(
            prune_threshold=model.prune_below,
            merge_threshold=model.merge_within,
            max_number_components=model.max_components,
        )

    def step(self, scan, reduce=True):
        # Stone Soup predicts births and lets them die like the rest, so both are undone first.
        births, back = self.model.births, np.linalg.inv(self.motion.transition)
        earlier = births._replace(
            weights=births.weights / self.model.survival,
            means=births.means @ back.T,
            covariances=back @ (births.covariances - self.motion.noise) @ back.T,
        )
        prior = [*self.components, *components_of(earlier, self.time)]
        self.time += TICK
        noises = np.broadcast_to(scan.covariances, (len(scan.positions), 3, 3))
        detections = {
            Detection(
                position,
                timestamp=self.time,
                measurement_model=LinearGaussian(self.motion.size, (0, 1, 2), noise),
            )
            for position, noise in zip(scan.positions, noises, strict=True)
        }
        posterior = self.updater.update(self.hypothesiser.hypothesise(prior, detections, self.time))
        self.components = list(self.reducer.reduce(posterior) if reduce else posterior)
