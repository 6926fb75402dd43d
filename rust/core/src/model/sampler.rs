//! Drawing samples from a fitted Tobit or probit, and fitting them again.

use super::censored::{Censored, Scale};
use super::limits::Outcome;
use super::oversampling::Oversampling;
use super::refit::Refit;
use super::survey::Dependence;
use crate::numeric::ldl::Ldl;
use crate::numeric::normal::{self, mass_between};
use crate::numeric::panel::{Columns, Panel, Scratch};
use crate::numeric::products::{add_cross, add_gram};
use crate::numeric::random::Stream;
use crate::numeric::truncated::raw_moments;
use crate::numeric::vector::{V, kernel};
use crate::{Matrix, Result, Vector};

/// A model and the parameters to draw from. Each row is drawn once, whatever its weight.
pub struct Sampler<'a> {
    pub model: &'a Censored,
    theta: &'a Vector,
    /// Each row's mean, sigma, inverse sigma, left and right limit.
    law: [Panel; 5],
    gram: Matrix,
    expected: Option<Ldl>,
    unit_weights: bool,
    dependence: Dependence<'a>,
    oversampling: Option<Oversampling>,
}

/// One thread's sample and its fit.
pub struct Draw {
    pub outcome: Outcome,
    pub theta: Vector,
    /// The standardised errors before censoring.
    pub errors: Panel,
    /// Where they are drawn with the outcome.
    pub weights: Option<Panel>,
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

kernel! {
    /// Each row's expected curvature, times the powers 0 to 2 of its residual.
    fn expected_curvatures<R>(law: [&[f64]; 5], weights: &[f64], out: [&mut [f64]; 3]) {
        let [mean, _, inverse, left, right] = law;
        for at in V::<R>::steps(weights.len()) {
            let (mean, inverse) = (V::<R>::load(mean, at), V::<R>::load(inverse, at));
            let a = ((V::<R>::load(left, at) - mean) * inverse).clamp(-1e3, 1e3);
            let b = ((V::<R>::load(right, at) - mean) * inverse).clamp(-1e3, 1e3);
            let (low, high) = (normal::cut(a), normal::cut(b));
            let seen: [V<R>; 3] = raw_moments(mass_between(&low, &high), [(a, low.density), (b, -high.density)]);
            let (below, above) = (low.density * low.below.excess, high.density * high.above.excess);
            // A seen row's log Jacobian adds one to the last.
            let sums = [seen[0] + below + above, seen[1] + below * a + above * b, seen[2] + below * a * a + above * b * b + seen[0]];
            for k in 0..3 {
                (sums[k] * V::load(weights, at)).store(out[k], at);
            }
        }
    }
}

/// In the parameters of `Refit`; `None` where that is not used, or the matrix is nearly singular.
fn expected_information(model: &Censored, law: &[Panel; 5]) -> Option<Ldl> {
    let width = model.x.width();
    let size = match model.scale {
        Scale::Unit => width,
        Scale::Constant => width + 1,
        Scale::Varying(_) => return None,
    };
    let (mut sums, mut scratch) = (Matrix::zeros(width + 1, width + 1), Scratch::new(3));
    for chunk in 0..model.weights.chunks() {
        let x = model.x.q.chunk(chunk);
        let ones = Columns::ones(x.rows);
        expected_curvatures(
            law.each_ref().map(|panel| panel.part(chunk)),
            model.weights.part(chunk),
            scratch.split(x.rows),
        );
        add_gram(scratch.column(0, x.rows), x, &mut sums, 0);
        add_cross(scratch.column(1, x.rows), ones, x, &mut sums, (width, 0));
        add_gram(scratch.column(2, x.rows), ones, &mut sums, width);
    }
    Some(Ldl::new(&sums.resize(size, size, 0.0), 1e-7)).filter(Ldl::is_full_rank)
}

fn set_gram(x: &Panel, weights: &Panel, gram: &mut Matrix) {
    gram.fill(0.0);
    (0..x.chunks()).for_each(|chunk| add_gram(weights.part(chunk), x.chunk(chunk), gram, 0));
    gram.fill_upper_triangle_with_lower_triangle();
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
        set_gram(&model.x.q, &model.weights, &mut gram);
        let law = [model.mean(theta), sigma, inverse, left, right];
        Self {
            model,
            theta,
            expected: expected_information(model, &law),
            law,
            gram,
            unit_weights: model.weights.unpadded().iter().all(|&weight| weight == 1.0),
            dependence: Dependence::default(),
            oversampling: None,
        }
    }

    pub fn within(self, dependence: Dependence<'a>) -> Self {
        Self { dependence, ..self }
    }

    /// Also repeats the sampling, as far as the weights show it to depend on `outcome`.
    pub fn oversampled(mut self, outcome: &Outcome) -> Self {
        self.oversampling = Some(Oversampling::estimate(self.model, outcome, self.theta));
        self
    }

    pub fn workspace(&self) -> Draw {
        let rows = self.model.rows();
        Draw {
            outcome: Outcome::zeros(rows),
            theta: self.theta.clone(),
            errors: Panel::zeros(rows, 1),
            weights: self.oversampling.is_some().then(|| Panel::zeros(rows, 1)),
            residuals: Panel::zeros(rows, 1),
            gram: self.gram.clone(),
            refit: Refit::new(self.theta.len(), self.expected.clone()),
        }
    }

    pub fn draw(&self, stream: &mut Stream, draw: &mut Draw) {
        self.dependence
            .fill_normal(stream, draw.errors.values_mut());
        if let Some((oversampling, weights)) = self.oversampling.as_ref().zip(draw.weights.as_mut())
        {
            oversampling.apply(&mut draw.errors, weights);
            set_gram(&self.model.x.q, weights, &mut draw.gram);
        }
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
            weights,
            ..
        } = draw;
        theta.copy_from(self.theta);
        let weights = weights
            .as_ref()
            .or((!self.unit_weights).then_some(&self.model.weights));
        let done = match self.model.scale {
            Scale::Unit => refit
                .probit(x, weights, residuals, &outcome.side)
                .map(|change| {
                    theta
                        .iter_mut()
                        .zip(change)
                        .for_each(|(slope, change)| *slope -= change);
                }),
            Scale::Constant => {
                refit
                    .tobit(x, weights, gram, residuals, &outcome.side)
                    .map(|change| {
                        let sigma = self.law[1].values()[0] / change[width];
                        (0..width).for_each(|j| theta[j] -= sigma * change[j]);
                        theta[width] = sigma.ln();
                    })
            }
            Scale::Varying(_) => None,
        };
        if done.is_none() {
            let mut likelihood = self.model.given(outcome);
            likelihood.weights = weights.unwrap_or(likelihood.weights);
            *theta = likelihood.fit(Some(self.theta.clone()))?.theta;
        }
        Ok(())
    }
}
