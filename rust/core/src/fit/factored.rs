//! A normal Tobit or probit with many dummies of one factor, fitted as if they were absorbed.
//!
//! The result is that of the dense design, which is built only when a test needs it.

use std::ops::Range;
use std::sync::OnceLock;

use super::Fit;
use super::absorbed::AbsorbedFit;
use crate::inference::bootstrap::Bootstrap;
use crate::inference::covariance::{Covariance, Kind, invert, transform};
use crate::inference::estimates::Estimates;
use crate::inference::request::{Request, Tested};
use crate::inference::score::Curve;
use crate::model::absorbed::{Absorbed, Arrow, Levels};
use crate::model::contract::{Data, Options, Outcomes};
use crate::model::flexible::Flexible;
use crate::model::limits::Outcome;
use crate::model::noise::Noise;
use crate::model::report::{Names, Report};
use crate::model::survey::Survey;
use crate::numeric::panel::{Panel, Source};
use crate::{Matrix, Result};

/// With fewer dummies the dense fit is as quick.
const MANY: usize = 40;

/// Adjacent dummies of which no row has two.
pub struct Factor {
    pub columns: Range<usize>,
    /// The rows with no dummy, if there are any, come last.
    levels: Levels,
}

impl Factor {
    /// The widest among the columns, if it is wide enough to matter to this model.
    pub fn find(model: &str, options: &Options, rows: usize, columns: &[Source]) -> Option<Self> {
        if columns.len() < MANY
            || !matches!(model, "tobit" | "probit")
            || Flexible::is_needed(options)
        {
            return None;
        }
        // Each row's last dummy so far.
        let (mut last, mut first, mut widest) = (vec![usize::MAX; rows], 0, 0..0);
        for (j, column) in columns.iter().enumerate() {
            match column {
                Source::Sparse(members, values) if values.iter().all(|&value| value == 1.0) => {
                    for &row in *members {
                        let earlier = std::mem::replace(&mut last[row as usize], j);
                        first = first.max(earlier.wrapping_add(1));
                    }
                }
                _ => first = j + 1,
            }
            if j + 1 - first > widest.len() {
                widest = first..j + 1;
            }
        }
        let mut codes = vec![widest.len() as u32; rows];
        for (code, column) in columns[widest.clone()].iter().enumerate() {
            if let Source::Sparse(members, _) = column {
                members
                    .iter()
                    .for_each(|&row| codes[row as usize] = code as u32);
            }
        }
        let count = widest.len() + usize::from(codes.contains(&(widest.len() as u32)));
        (widest.len() >= MANY).then_some(Self {
            columns: widest,
            levels: Levels { codes, count },
        })
    }

    /// Whether each level has a row that holds its intercept down, and one that holds it up.
    fn is_bounded(&self, sides: &[f64]) -> bool {
        let mut bounds = vec![[false; 2]; self.levels.count];
        for (&code, &side) in self.levels.codes.iter().zip(sides) {
            bounds[code as usize][0] |= side <= 0.0;
            bounds[code as usize][1] |= side >= 0.0;
        }
        bounds.iter().all(|both| *both == [true; 2])
    }
}

pub struct Factored {
    model: &'static str,
    fit: AbsorbedFit,
    factor: Factor,
    /// Without the dummies.
    data: Data,
    dense: OnceLock<Box<dyn Fit>>,
}

impl Factored {
    /// `data` lacks the dummies. `None` where something is amiss that the dense fit must name: a
    /// collinear column, a level that is all censored, or no maximum.
    pub fn fit(model: &str, data: Data, factor: Factor) -> Option<Box<dyn Fit>> {
        let binary = model == "probit";
        let outcome = if binary {
            Outcome::binary(data.y.unpadded())
        } else {
            Outcome::of(data.y.clone(), &data.limits)
        };
        if !data.others.is_empty()
            || !data.extras.is_empty()
            || !factor.is_bounded(outcome.side.unpadded())
        {
            return None;
        }
        let fit = AbsorbedFit::new(data.clone(), factor.levels.clone(), binary).ok()?;
        // The rows with no dummy need the intercept in front, which is all that may be lost.
        let first = factor.levels.count - factor.columns.len();
        let has_intercept =
            factor.columns.start > 0 && fit.model.means.row(0).iter().all(|&mean| mean == 1.0);
        let is_whole = fit
            .model
            .model
            .x
            .kept
            .iter()
            .copied()
            .eq(first..data.x.width());
        let model = if binary { "probit" } else { "tobit" };
        (is_whole && (first == 0 || has_intercept)).then(|| {
            Box::new(Self {
                model,
                fit,
                factor,
                data,
                dense: OnceLock::new(),
            }) as _
        })
    }

    fn dense(&self) -> Result<&dyn Fit> {
        if let Some(fit) = self.dense.get() {
            return Ok(&**fit);
        }
        let (Factor { columns, levels }, x) = (&self.factor, self.data.x.to_matrix());
        let mut members = vec![Vec::new(); levels.count];
        (0..)
            .zip(&levels.codes)
            .for_each(|(row, &code)| members[code as usize].push(row));
        let ones = vec![1.0; x.nrows()];
        let dummies = members[..columns.len()]
            .iter()
            .map(|rows| Source::Sparse(rows, &ones[..rows.len()]));
        let mut sources: Vec<_> = x
            .as_slice()
            .chunks_exact(x.nrows())
            .map(Source::Dense)
            .collect();
        sources.splice(columns.start..columns.start, dummies);
        let data = Data {
            x: Panel::from_sources(x.nrows(), &sources),
            ..self.data.clone()
        };
        let fit = super::fit(self.model, data, &Options::default())?;
        Ok(&**self.dense.get_or_init(|| fit))
    }

    /// In terms of the common parameters, then the levels' intercepts.
    fn report(&self) -> Report {
        let Absorbed {
            model,
            means,
            theta,
            intercepts,
            levels,
            ..
        } = &self.fit.model;
        let (columns, width, common) = (&self.factor.columns, model.x.width(), theta.len());
        let (slopes, base) = (model.x.to_original(), levels.count - columns.len());
        let mut of_levels = Matrix::zeros(levels.count, common + levels.count);
        of_levels
            .columns_mut(0, width)
            .copy_from(&-means.select_rows(&model.x.kept).tr_mul(&slopes));
        of_levels
            .columns_mut(common, levels.count)
            .fill_with_identity();
        let mut map = Matrix::zeros(base + width + columns.len(), common + levels.count);
        for (j, &column) in model.x.kept.iter().enumerate() {
            let place = column
                + if column < columns.start {
                    0
                } else {
                    columns.len()
                };
            map.view_mut((place, 0), (1, width))
                .copy_from(&slopes.row(j));
        }
        map.rows_mut(columns.start, columns.len())
            .copy_from(&of_levels.rows(0, columns.len()));
        if base == 1 {
            map.set_row(0, &of_levels.row(columns.len()));
            columns
                .clone()
                .for_each(|j| map.set_row(j, &(map.row(j) - map.row(0))));
        }
        let all = [theta.as_slice(), intercepts.as_slice()].concat().into();
        let report = Report::new(&all).linear("outcome", (0..map.nrows()).collect(), &map, 0);
        if model.binary {
            report
        } else {
            report.sigma(width)
        }
    }
}

/// The inverse of an arrow's whole matrix, by blocks.
fn inverse(arrow: &Arrow) -> Result<Matrix> {
    let drift = arrow.drift();
    let (size, count) = drift.shape();
    let mut follow = Matrix::identity(size + count, size);
    follow.rows_mut(size, count).tr_copy_from(&-&drift);
    let mut inverse = transform(&follow, &invert(&arrow.reduced(&drift))?);
    (0..count)
        .for_each(|level| inverse[(size + level, size + level)] += 1.0 / arrow.diagonal(level));
    Ok(inverse)
}

impl Fit for Factored {
    fn names(&self) -> Names {
        self.report().names
    }

    fn estimates(&self, how: &Covariance) -> Result<Estimates> {
        let (fit, common) = (&self.fit, self.fit.model.theta.len());
        let covariance = match how.kind {
            Kind::Information => inverse(&fit.at)?,
            Kind::OuterProduct => inverse(&fit.score_products(how))?,
            Kind::Robust if how.strata.is_none() => {
                let filling =
                    fit.score_products(how).whole() * how.row_correction(&self.data.weights);
                transform(&inverse(&fit.at)?, &filling)
            }
            _ => {
                let width = common + self.factor.levels.count;
                let filling = fit.filling(how, width, |level, score, row, columns| {
                    columns[common + level][row] = score
                });
                transform(&inverse(&fit.at)?, &filling)
            }
        };
        Ok(Estimates::new(self.report(), &covariance))
    }

    fn loglik(&self) -> Option<f64> {
        self.fit.loglik()
    }

    fn null_loglik(&self) -> Result<Option<f64>> {
        let data = Data {
            x: Panel::constant(self.data.y.rows(), 1.0),
            ..self.data.clone()
        };
        Ok(super::fit(self.model, data, &Options::default())?.loglik())
    }

    fn number(&self, name: &str) -> Option<f64> {
        self.dense.get()?.number(name)
    }

    fn test(&self, requests: &[Request], survey: &Survey, bootstrap: &Bootstrap) -> Result<Tested> {
        self.dense()?.test(requests, survey, bootstrap)
    }

    fn residual_curves(&self, survey: &Survey, bootstrap: &Bootstrap) -> Result<[Curve; 2]> {
        self.dense()?.residual_curves(survey, bootstrap)
    }

    fn hausman(
        &self,
        other: &dyn Fit,
        method: &str,
        survey: &Survey,
        bootstrap: &Bootstrap,
    ) -> Result<Tested> {
        self.dense()?.hausman(other, method, survey, bootstrap)
    }

    fn correlations(&self, survey: &Survey) -> Result<Vec<f64>> {
        self.dense()?.correlations(survey)
    }

    fn draw(&self, noise: &mut Noise) -> Result<Outcomes> {
        self.dense()?.draw(noise)
    }
}
