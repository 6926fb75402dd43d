//! The two-part model of Cragg (1971): a probit, and a truncated regression for the amount.

use super::censored::{Censored, Scale};
use super::contract::{Data, Model, Options, Outcomes, Setting, take};
use super::likelihood::{LOGLIK, Likelihood, TERMS, curvature, score};
use super::limits::{Limit, Limits, Outcome};
use super::noise::Noise;
use super::report::Report;
use super::shapes;
use super::support::Part;
use super::truncated::Truncated;
use crate::numeric::newton::{Evaluation, Optimum};
use crate::numeric::panel::{Panel, Scratch};
use crate::numeric::products::multiply_by;
use crate::{Result, Vector};

/// The parameters are those of `amount`, then those of `participation`. The parts share none, but
/// are one likelihood here so that clusters can tie their scores together.
#[derive(Clone)]
pub struct TwoPart {
    /// Its weights are zero on the rows that take no part. If it is of a logarithm, that is of the
    /// outcome's excess over the limit.
    pub amount: Truncated,
    pub participation: Censored,
    /// Side 1 takes part.
    pub taking_part: Outcome,
    limit: Limit,
    /// The law of the amount.
    errors: Setting,
}

fn stacked(first: &Vector, second: &Vector) -> Vector {
    Vector::from_vec([first.as_slice(), second.as_slice()].concat())
}

impl TwoPart {
    /// The parameters of the amount, and those of the probit.
    pub fn split(&self, theta: &Vector) -> (Vector, Vector) {
        let first = theta.len() - self.participation.x.width();
        let (amount, probit) = theta.as_slice().split_at(first);
        (amount.to_vec().into(), probit.to_vec().into())
    }
}

impl Likelihood for TwoPart {
    fn weights(&self) -> &Panel {
        &self.participation.weights
    }

    fn regressors(&self) -> Vec<Option<&Panel>> {
        [
            self.amount.regressors(),
            vec![Some(&self.participation.x.q)],
        ]
        .concat()
    }

    fn row_terms(&self, theta: &Vector, chunk: usize, terms: &mut Scratch) {
        let sides = self.taking_part.side.part(chunk);
        let indicator: Vec<f64> = sides.iter().map(|side| side.max(0.0)).collect();
        let (rows, last) = (sides.len(), self.amount.regressors().len());
        let ((own, slopes), mut probit) = (self.split(theta), Scratch::new(TERMS));
        self.participation
            .given(&self.taking_part)
            .row_terms(&slopes, chunk, &mut probit);
        self.amount.row_terms(&own, chunk, terms);
        (0..score(last)).for_each(|j| multiply_by(&indicator, terms.column_mut(j, rows)));
        let sums = terms.column_mut(LOGLIK, rows).iter_mut();
        sums.zip(probit.column(LOGLIK, rows))
            .for_each(|(sum, own)| *sum += own);
        for (to, from) in [
            (score(last), score(0)),
            (curvature(last, last), curvature(0, 0)),
        ] {
            terms
                .column_mut(to, rows)
                .copy_from_slice(probit.column(from, rows));
        }
        (0..last).for_each(|earlier| terms.column_mut(curvature(last, earlier), rows).fill(0.0));
    }

    fn advance(&self, theta: &Vector, step: &Vector) -> Vector {
        self.amount.advance(theta, step)
    }
}

impl Model for TwoPart {
    fn new(mut data: Data, options: &Options) -> Result<Self> {
        let taking_part = Outcome::binary(take(&mut data.extras, "selected")?.unpadded());
        let z = take(&mut data.others, "selection")?;
        let amount_weights = taking_part.weights_on(1.0, &data.weights);
        let weights = std::mem::replace(&mut data.weights, amount_weights);
        let participation = Censored::probit(z, None, weights)?;
        let (limit, mut options) = (data.limits.left.clone(), options.clone());
        if options.text("outcome") == Some("lognormal") {
            let rows = data
                .y
                .values_mut()
                .iter_mut()
                .zip(taking_part.side.unpadded());
            for (row, (y, &side)) in rows.enumerate() {
                *y = if side > 0.0 { *y - limit.at(row) } else { 1.0 };
            }
            data.limits = Limits::constant(0.0, f64::INFINITY);
            options = options.with("transform", Setting::Text("log".into()));
        }
        Ok(Self {
            amount: Truncated::new(data, &options)?,
            participation,
            taking_part,
            limit,
            errors: Setting::Text(options.text("errors").unwrap_or("normal").into()),
        })
    }

    fn fit(&self, start: Option<&Vector>) -> Result<Optimum> {
        let (own, slopes) = start.map(|theta| self.split(theta)).unzip();
        let probit = self.participation.given(&self.taking_part).fit(slopes);
        let probit = probit.map_err(|error| error.in_equation("selection"))?;
        let amount = self.amount.fit(own.as_ref())?;
        let theta = stacked(&amount.theta, &probit.theta);
        let (first, size) = (amount.theta.len(), theta.len());
        let mut information = amount.at.information.resize(size, size, 0.0);
        information
            .view_mut((first, first), probit.at.information.shape())
            .copy_from(&probit.at.information);
        Ok(Optimum {
            theta,
            at: Evaluation {
                value: amount.at.value + probit.at.value,
                gradient: stacked(&amount.at.gradient, &probit.at.gradient),
                information,
            },
            decrement: amount.decrement + probit.decrement,
            converged: true,
        })
    }

    fn report(&self, theta: &Vector) -> Report {
        let (latent, (own, _)) = (&self.amount.latent, self.split(theta));
        let Censored { x, scale, .. } = &latent.equations;
        let report = Report::new(theta).slopes("outcome", x, 0).slopes(
            "selection",
            &self.participation.x,
            own.len(),
        );
        let report = match scale {
            Scale::Varying(v) => report.slopes("scale", v, x.width()),
            _ => report.sigma(x.width()),
        };
        shapes::report(report, latent.family, own.as_slice())
    }

    fn redraw(&mut self, theta: &Vector, noise: &mut Noise) -> Result<Outcomes> {
        let (own, slopes) = self.split(theta);
        let errors = noise.errors(self.participation.rows());
        let index = Vector::from_column_slice(self.participation.mean(&slopes).unpadded()) + errors;
        self.taking_part = Outcome::binary(index.as_slice());
        self.amount.latent.equations.weights = self
            .taking_part
            .weights_on(1.0, &self.participation.weights);
        let mut y = self.amount.redraw(&own, noise)?.remove(0).1;
        let is_excess = self.amount.latent.log.is_some();
        for (row, (y, &index)) in y.values_mut().iter_mut().zip(&index).enumerate() {
            let limit = self.limit.at(row);
            if index <= 0.0 {
                *y = limit;
            } else if is_excess {
                *y = (*y + limit).max(limit.next_up());
            }
        }
        Ok(vec![
            ("y", y),
            ("selected", self.taking_part.clone().recorded(true)),
        ])
    }

    fn number(&self, fit: &Optimum, name: &str) -> Option<f64> {
        shapes::number(
            self.amount.latent.family,
            self.split(&fit.theta).0.as_slice(),
            name,
        )
    }

    /// The amount is tested given who takes part, and as a logarithm if it is one.
    fn parts(&self) -> Vec<Part> {
        let Censored {
            x,
            scale,
            limits,
            weights,
            ..
        } = &self.amount.latent.equations;
        let all: Vec<usize> = (0..weights.rows()).collect();
        let rows: Vec<usize> = (0..all.len())
            .filter(|&row| weights.values()[row] > 0.0)
            .collect();
        let mut amount = Data {
            x: x.q.on_rows(&rows),
            others: Default::default(),
            y: self.amount.y.on_rows(&rows),
            extras: Default::default(),
            limits: Limits {
                left: limits.left.on_rows(&rows),
                right: limits.right.on_rows(&rows),
            },
            weights: weights.on_rows(&rows),
        };
        let probit = Data {
            x: self.participation.x.q.clone(),
            y: self.taking_part.side.clone(),
            weights: self.participation.weights.clone(),
            ..amount.clone()
        };
        if let Scale::Varying(v) = scale {
            amount.others.insert("scale".into(), v.q.on_rows(&rows));
        }
        let options = Options::default().with("errors", self.errors.clone());
        vec![
            Part {
                role: "",
                model: "truncreg",
                options,
                data: amount,
                rows,
            },
            Part {
                role: "selection",
                model: "probit",
                options: Options::default(),
                data: probit,
                rows: all,
            },
        ]
    }
}
