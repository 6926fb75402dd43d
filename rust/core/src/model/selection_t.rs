//! The selection model with bivariate t errors (Marchenko and Genton 2012).

use super::contract::{Data, Model, Options, Outcomes, take};
use super::forward::{self, Row};
use super::latent::WARM;
use super::law::{Family, Law};
use super::likelihood::{self, Layout, Likelihood, TERMS, advance_in_precision, index_of};
use super::limits::Outcome;
use super::noise::Noise;
use super::report::Report;
use super::rho_search::{self, Profile};
use super::selection::{Selection, select};
use super::shapes;
use super::support::{Equation, Possibility, Standardized, Support};
use crate::numeric::jet::Jet;
use crate::numeric::newton::{EXACT, Optimum};
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::products::linear_index;
use crate::numeric::quadrature::legendre_rule;
use crate::numeric::student::Student;
use crate::numeric::vector::{Register, V};
use crate::{Error, Result, Vector};

/// The parameters are the slopes on `equations.x.q`, log sigma, the selection equation's slopes,
/// atanh rho and 1 / df.
#[derive(Clone)]
pub struct SelectionT {
    pub equations: Selection,
    /// Side 1 is selected.
    pub selected: Outcome,
    /// Zero on the other rows.
    pub y: Panel,
    start_rho: Option<f64>,
}

/// The law of either error, and that of one given the other, which has one more degree of freedom.
fn laws(theta: &Vector) -> [Law; 2] {
    let inverse_df = Jet::variable(theta[theta.len() - 1], 0);
    [inverse_df, inverse_df / (inverse_df + 1.0)].map(|inverse| Law::Student(Student::new(inverse)))
}

fn without_df(theta: &Vector) -> Vector {
    theta.rows(0, theta.len() - 1).into_owned()
}

impl Row<5> for (&SelectionT, [Law; 2]) {
    #[inline(always)]
    fn loglik<R: Register>(&self, indices: [Jet<R, 5>; 5], row: usize) -> Jet<R, 5> {
        let (model, [marginal, conditional]) = self;
        let [mean, log_sigma, index, angle, inverse_df] = indices;
        let (mean, log_sigma) = forward::in_precision(mean, log_sigma, 1.0);
        let e = (V::load(model.y.values(), row) - mean) * (-log_sigma).exp();
        let (sinh, cosh) = angle.sinh_cosh();
        let narrowing = ((inverse_df + 1.0) / (inverse_df * e.square() + 1.0)).sqrt();
        let chosen = conditional.log_tail((index * cosh + e * sinh) * narrowing, -1.0);
        Jet::select(
            V::load(model.selected.side.values(), row).gt(0.0),
            marginal.log_density(e) - log_sigma + chosen,
            marginal.log_tail(index, 1.0),
        )
    }
}

impl Likelihood for SelectionT {
    fn weights(&self) -> &Panel {
        &self.equations.probit.weights
    }

    fn regressors(&self) -> Vec<Option<&Panel>> {
        let Selection { x, probit } = &self.equations;
        vec![Some(&x.q), None, Some(&probit.x.q), None, None]
    }

    fn row_terms(&self, theta: &Vector, chunk: usize, terms: &mut Scratch) {
        forward::row_terms(
            &(self, laws(theta)),
            &self.regressors(),
            theta,
            chunk,
            terms,
        );
    }

    fn advance(&self, theta: &Vector, step: &Vector) -> Vector {
        advance_in_precision(theta, step, self.equations.x.width(), 1.0)
    }
}

/// The model with 1 / df held, whose last parameter is atanh rho, as the search over rho needs.
struct Held<'a>(&'a SelectionT, f64);

impl Likelihood for Held<'_> {
    fn weights(&self) -> &Panel {
        self.0.weights()
    }

    fn regressors(&self) -> Vec<Option<&Panel>> {
        self.0.regressors()[..4].to_vec()
    }

    fn row_terms(&self, theta: &Vector, chunk: usize, terms: &mut Scratch) {
        let mut all = Layout::of(self.0).scratch();
        self.0.row_terms(&theta.push(self.1), chunk, &mut all);
        terms.whole_columns()[..TERMS].copy_from_slice(&all.whole_columns()[..TERMS]);
    }

    fn advance(&self, theta: &Vector, step: &Vector) -> Vector {
        self.0.advance(theta, step)
    }
}

impl SelectionT {
    fn climb(&self, start: Vector, tolerance: f64) -> Result<Optimum> {
        shapes::maximize(self, Family::Student, start, tolerance)
    }

    /// Finds df from uncorrelated errors, searches over rho with that held, and frees it again.
    fn search(&self) -> Result<Optimum> {
        let Selection { x, probit } = &self.equations;
        let slopes = probit.fit(&self.selected);
        let slopes = slopes
            .map_err(|error| error.in_equation("selection"))?
            .theta;
        let weights = self.selected.weights_on(1.0, &probit.weights);
        let outcome = likelihood::least_squares(&x.q, &self.y, &weights);
        if likelihood::is_perfect_fit(&outcome, x.width()) {
            return Err(likelihood::perfect_fit());
        }
        let own = [outcome.as_slice(), slopes.as_slice()].concat();
        let start = [&own, &[0.0][..], shapes::start(Family::Student).1].concat();
        let first = self.climb(
            shapes::approach(self, Family::Student, start.into())?,
            EXACT,
        )?;
        let held = Held(self, first.theta[first.theta.len() - 1]);
        let profile = Profile::new(&held, own)?;
        let peaks = match self.start_rho {
            Some(rho) => Some(profile.climb(rho)?),
            None => profile.search(0.1)?,
        };
        let Some(peaks) = peaks else { return Ok(first) };
        self.climb(peaks.optimum.theta.push(held.1), EXACT)
    }
}

impl Model for SelectionT {
    fn new(mut data: Data, options: &Options) -> Result<Self> {
        let selected = Outcome::binary(take(&mut data.extras, "selected")?.unpadded());
        let z = take(&mut data.others, "selection")?;
        Ok(Self {
            equations: Selection::new(data.x, z, &selected, data.weights)?,
            y: selected.weights_on(1.0, &data.y),
            selected,
            start_rho: options.number("start_rho"),
        })
    }

    fn fit(&self, start: Option<&Vector>) -> Result<Optimum> {
        let optimum = match start {
            Some(start) => self.climb(start.clone(), WARM)?,
            None => self.search()?,
        };
        if !optimum.converged || rho_search::is_at_boundary(&without_df(&optimum.theta)) {
            return Err(Error::NotConverged(
                "With t errors the likelihood has no maximum inside the range of rho and df. Add a \
                 regressor that moves selection but not the outcome, pass `start_rho` to climb to \
                 a lower peak, or use normal errors with method=\"twostep\"."
                    .into(),
            ));
        }
        Ok(optimum)
    }

    fn report(&self, theta: &Vector) -> Report {
        let (Selection { x, probit }, angle) = (&self.equations, theta.len() - 2);
        let (width, rho) = (x.width(), theta[angle].tanh());
        let (sigma, by_angle) = (theta[width].exp(), 1.0 - rho * rho);
        let slopes = [(width, rho * sigma), (angle, sigma * by_angle)];
        let report = Report::new(theta)
            .slopes("outcome", x, 0)
            .slopes("selection", &probit.x, width + 1)
            .sigma(width)
            .scalar("rho", rho, &[(angle, by_angle)])
            .scalar("mills", rho * sigma, &slopes);
        shapes::report(report, Family::Student, theta.as_slice())
    }

    fn redraw(&mut self, theta: &Vector, noise: &mut Noise) -> Result<Outcomes> {
        let (x, z) = (&self.equations.x.q, &self.equations.probit.x.q);
        let (beta, rest) = theta.as_slice().split_at(x.width());
        let (sigma, gamma) = (rest[0].exp(), &rest[1..]);
        let (rho, inverse_df) = (gamma[z.width()].tanh(), gamma[z.width() + 1]);
        let (mut latent, mut index) = (index_of(x, beta), index_of(z, gamma));
        let mut errors = || Panel::from_values(noise.errors(x.rows()).as_slice());
        let (mut own, mut shared) = (errors(), errors());
        if !noise.is_foreign() {
            let [marginal, conditional] = laws(theta);
            marginal.map_normals(shared.values_mut());
            conditional.map_normals(own.values_mut());
            for (own, shared) in own.values_mut().iter_mut().zip(shared.values()) {
                *own *= ((1.0 + inverse_df * shared * shared) / (1.0 + inverse_df)).sqrt();
            }
        }
        for (row, (own, shared)) in own.unpadded().iter().zip(shared.values()).enumerate() {
            let error = shared * rho + own * (1.0 - rho * rho).sqrt();
            latent.values_mut()[row] += sigma * noise.spread(row) * error;
            index.values_mut()[row] += shared;
        }
        self.selected = Outcome::binary(index.unpadded());
        self.y = self.selected.weights_on(1.0, &latent);
        Ok(select(latent.unpadded(), index.unpadded()))
    }

    fn number(&self, fit: &Optimum, name: &str) -> Option<f64> {
        shapes::number(Family::Student, fit.theta.as_slice(), name)
    }

    fn equations(&self) -> Vec<Equation> {
        let of = |role, mean, scale| Equation { role, mean, scale };
        vec![of("", 0, Some(1)), of("selection", 2, None)]
    }

    /// Not being selected, and the nodes of a rule over the outcome's own law.
    fn support(&self, theta: &Vector) -> Result<Support<Self>> {
        const NODES: usize = 20;
        let (x, [law, _]) = (&self.equations.x.q, laws(theta));
        let (mean, sigma) = (index_of(x, theta.as_slice()), theta[x.width()].exp());
        let given = |side, y, measure| {
            let mut model = Self { y, ..self.clone() };
            model.selected.side = Panel::constant(x.rows(), side);
            Possibility {
                model,
                measure: Some(Panel::constant(x.rows(), measure)),
            }
        };
        let mut all = vec![given(-1.0, self.y.clone(), 1.0)];
        for (node, weight) in legendre_rule(NODES) {
            // The cubic crowds the nodes into the tails, where the scores are steep.
            let e = law.quantiles(&[node * node * (3.0 - 2.0 * node)])[0];
            let log_density = law.log_density(Jet::<f64, 1>::constant(e)).value.scalar();
            let measure = weight * 6.0 * node * (1.0 - node) * sigma * (-log_density).exp();
            all.push(given(1.0, mean.map(|mean| mean + sigma * e), measure));
        }
        Ok(Support::Listed(all))
    }

    fn family(&self) -> Option<Family> {
        Some(Family::Student)
    }

    fn standardize(&self, theta: &Vector, chunk: usize, out: Standardized) {
        let x = self.equations.x.q.chunk(chunk);
        let inverse = (-theta[x.count]).exp();
        linear_index(x, theta.as_slice(), out.low);
        let known = self
            .y
            .part(chunk)
            .iter()
            .zip(self.selected.side.part(chunk));
        for ((low, high), (y, &side)) in out.low.iter_mut().zip(out.high).zip(known) {
            let e = (y - *low) * inverse;
            (*low, *high) = if side > 0.0 {
                (e, e)
            } else {
                (f64::NEG_INFINITY, f64::INFINITY)
            };
        }
    }
}
