//! Drawing samples from a fitted Tobit or probit, and fitting them again.

use super::censored::{Censored, Scale};
use super::limits::Outcome;
use super::refit::Refit;
use crate::numeric::panel::Panel;
use crate::numeric::products::add_gram;
use crate::numeric::random::Stream;
use crate::numeric::vector::{V, kernel};
use crate::{Matrix, Result, Vector};

/// A model with unit weights, and the parameters to draw from.
pub struct Sampler<'a> {
    model: &'a Censored,
    theta: &'a Vector,
    /// Each row's mean, sigma, inverse sigma, left and right limit.
    law: [Panel; 5],
    gram: Matrix,
}

/// One thread's sample and its fit.
pub struct Draw {
    pub outcome: Outcome,
    pub theta: Vector,
    /// The standardised errors before censoring.
    pub errors: Panel,
    residuals: Panel,
    gram: Matrix,
    refit: Refit,
}

kernel! {
    fn observe<R>(law: [&[f64]; 5], errors: &[f64], y: &mut [f64], sides: &mut [f64], residuals: &mut [f64]) {
        let [mean, sigma, inverse, left, right] = law;
        for at in V::<R>::steps(errors.len()) {
            let (mean, left, right) = (V::<R>::load(mean, at), V::load(left, at), V::load(right, at));
            let latent = V::<R>::load(errors, at).mul_add(V::load(sigma, at), mean);
            let seen = latent.clamp(left, right);
            seen.store(y, at);
            latent.lt(left).select(-1.0, latent.gt(right).select(1.0, 0.0)).store(sides, at);
            ((seen - mean) * V::load(inverse, at)).store(residuals, at);
        }
    }
}

impl<'a> Sampler<'a> {
    pub fn new(model: &'a Censored, theta: &'a Vector) -> Self {
        let (rows, sigma) = (model.rows(), model.sigma(theta));
        let inverse =
            Panel::from_values(&sigma.unpadded().iter().map(|s| 1.0 / s).collect::<Vec<_>>());
        let (left, right) = (
            model.limits.left.to_panel(rows),
            model.limits.right.to_panel(rows),
        );
        let mut gram = Matrix::zeros(model.x.width() + 1, model.x.width() + 1);
        for chunk in 0..model.weights.chunks() {
            add_gram(
                model.weights.part(chunk),
                model.x.q.chunk(chunk),
                &mut gram,
                0,
            );
        }
        gram.fill_upper_triangle_with_lower_triangle();
        Self {
            model,
            theta,
            law: [model.mean(theta), sigma, inverse, left, right],
            gram,
        }
    }

    pub fn workspace(&self) -> Draw {
        let rows = self.model.rows();
        Draw {
            outcome: Outcome::zeros(rows),
            theta: self.theta.clone(),
            errors: Panel::zeros(rows, 1),
            residuals: Panel::zeros(rows, 1),
            gram: self.gram.clone(),
            refit: Refit::new(self.theta.len()),
        }
    }

    pub fn draw(&self, stream: &mut Stream, draw: &mut Draw) {
        stream.fill_normal(draw.errors.values_mut());
        observe(
            self.law.each_ref().map(Panel::values),
            draw.errors.values(),
            draw.outcome.y.values_mut(),
            draw.outcome.side.values_mut(),
            draw.residuals.values_mut(),
        );
    }

    /// Sets `draw.theta` to the estimates on the last sample.
    pub fn refit(&self, draw: &mut Draw) -> Result<()> {
        let (x, width) = (&self.model.x.q, self.model.x.width());
        let Draw {
            outcome,
            theta,
            residuals,
            gram,
            refit,
            ..
        } = draw;
        theta.copy_from(self.theta);
        let done = match self.model.scale {
            Scale::Unit => refit.probit(x, residuals, &outcome.side).map(|change| {
                theta
                    .iter_mut()
                    .zip(change)
                    .for_each(|(slope, change)| *slope -= change);
            }),
            Scale::Constant => refit
                .tobit(x, gram, residuals, &outcome.side)
                .map(|change| {
                    let sigma = self.law[1].values()[0] / change[width];
                    (0..width).for_each(|j| theta[j] -= sigma * change[j]);
                    theta[width] = sigma.ln();
                }),
            Scale::Varying(_) => None,
        };
        if done.is_none() {
            *theta = self
                .model
                .given(outcome)
                .fit(Some(self.theta.clone()))?
                .theta;
        }
        Ok(())
    }
}
