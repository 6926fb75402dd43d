//! Which blocks and which products a set of tests needs.

use std::ops::Range;

use super::{Form, Hypothesis, Moment, MomentTest, Product};
use crate::model::censored::{Censored, Scale};
use crate::model::survey::Survey;
use crate::numeric::basis::Basis;
use crate::numeric::panel::Panel;
use crate::numeric::products::multiply;
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Regressors {
    Mean,
    Scale,
    Constant,
    /// The square and the cube of the index.
    Powers,
    /// One of the battery's own panels.
    Own(usize),
}

pub(super) struct Block {
    pub moment: Moment,
    pub regressors: Regressors,
    /// Its place among the columns of all blocks.
    pub columns: Range<usize>,
}

pub(super) struct Planned {
    pub hypothesis: Hypothesis,
    pub form: Form,
    /// The columns of the scores, then the tested ones.
    pub picked: Vec<usize>,
    /// Which of the given variables each tested column stands for.
    pub variables: Vec<usize>,
}

pub struct Battery<'a> {
    pub model: &'a Censored,
    pub survey: &'a Survey,
    pub(super) blocks: Vec<Block>,
    pub(super) own: Vec<Panel>,
    /// A product, a block, and a block that is not a later one.
    pub(super) pairs: Vec<(Product, usize, usize)>,
    pub(super) tests: Vec<Planned>,
    pub(super) score_columns: usize,
    /// Whether observed products are needed. They are taken of all blocks, and are not among
    /// `pairs`.
    pub(super) observed: bool,
    pub(super) unit_weights: bool,
    score_blocks: usize,
}

impl<'a> Battery<'a> {
    pub fn new(model: &'a Censored, tests: &[MomentTest]) -> Result<Self> {
        Self::surveyed(model, tests, Survey::PLAIN)
    }

    pub fn surveyed(model: &'a Censored, tests: &[MomentTest], survey: &'a Survey) -> Result<Self> {
        let mut battery = Self {
            model,
            survey,
            blocks: Vec::new(),
            own: Vec::new(),
            pairs: Vec::new(),
            tests: Vec::new(),
            score_columns: 0,
            observed: false,
            unit_weights: model.weights.unpadded().iter().all(|&weight| weight == 1.0),
            score_blocks: 0,
        };
        battery.block(Moment::Order(1), Regressors::Mean);
        match model.scale {
            Scale::Unit => 0,
            Scale::Constant => battery.block(Moment::Order(2), Regressors::Constant),
            Scale::Varying(_) => battery.block(Moment::Order(2), Regressors::Scale),
        };
        (battery.score_blocks, battery.score_columns) = (battery.blocks.len(), battery.columns());
        tests.iter().try_for_each(|test| battery.add(test))?;
        Ok(battery)
    }

    pub fn len(&self) -> usize {
        self.tests.len()
    }

    pub fn is_empty(&self) -> bool {
        self.tests.is_empty()
    }

    pub(super) fn columns(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.columns.end)
    }

    pub(super) fn needs(&self, product: Product) -> bool {
        (product == Product::Observed && self.observed)
            || self.pairs.iter().any(|pair| pair.0 == product)
    }

    /// The number of a block, which is added if it is new.
    fn block(&mut self, moment: Moment, regressors: Regressors) -> usize {
        let same = |block: &Block| block.moment == moment && block.regressors == regressors;
        self.blocks.iter().position(same).unwrap_or_else(|| {
            let width = match (regressors, &self.model.scale) {
                (Regressors::Mean, _) => self.model.x.width(),
                (Regressors::Scale, Scale::Varying(v)) => v.q.width(),
                (Regressors::Powers, _) => 2,
                (Regressors::Own(number), _) => self.own[number].width(),
                _ => 1,
            };
            let columns = self.columns()..self.columns() + width;
            self.blocks.push(Block {
                moment,
                regressors,
                columns,
            });
            self.blocks.len() - 1
        })
    }

    fn require(&mut self, product: Product, these: &[usize], those: &[usize]) {
        for (a, b) in these
            .iter()
            .flat_map(|&a| those.iter().map(move |&b| (a, b)))
        {
            let pair = (product, a.max(b), a.min(b));
            if !self.pairs.contains(&pair) {
                self.pairs.push(pair);
            }
        }
    }

    fn add(&mut self, test: &MomentTest) -> Result<()> {
        use Hypothesis::*;
        self.check(test)?;
        let variables = self.add_variables(test)?;
        let own = Regressors::Own(self.own.len().saturating_sub(1));
        let form = match test.form {
            Form::Opg if !self.survey.is_plain() => Form::Robust,
            form => form,
        };
        let tested: &[(Moment, Regressors)] = match test.hypothesis {
            Normality => &[
                (Moment::Order(3), Regressors::Constant),
                (Moment::Order(4), Regressors::Constant),
            ],
            Skewness => &[(Moment::Order(3), Regressors::Constant)],
            Kurtosis => &[(Moment::Order(4), Regressors::Constant)],
            Reset => &[(Moment::Order(1), Regressors::Powers)],
            Omitted => &[(Moment::Order(1), own)],
            Heteroskedasticity => &[(Moment::Order(2), own)],
            Ruud | LinSchmidt => &[(Moment::Participation, Regressors::Mean)],
            Nelson => &[(Moment::Level, Regressors::Mean)],
            DeatonIrish => &[(Moment::Misreporting, Regressors::Constant)],
            Weights => &self.add_weighted_scores(test)?,
        };
        let scores: Vec<usize> = (0..self.score_blocks).collect();
        let tested: Vec<usize> = tested
            .iter()
            .map(|&(moment, regressors)| self.block(moment, regressors))
            .collect();
        let all = [&scores[..], &tested].concat();
        if matches!(form, Form::Expected | Form::Robust) || test.hypothesis == Ruud {
            self.require(Product::Expected, &all, &all);
        }
        self.observed |= !matches!(form, Form::Expected | Form::Robust);
        match form {
            Form::Expected if self.survey.sampling_weights => {
                self.require(Product::Own, &all, &all)
            }
            Form::Ad => {
                self.require(Product::Curvature, &scores, &scores);
                self.require(Product::Derivative, &tested, &scores);
            }
            Form::Hessian => self.require(Product::PlainCurvature, &all, &all),
            Form::HessianExp => self.require(Product::Curvature, &all, &all),
            Form::Expected | Form::Opg | Form::Robust => {}
        }
        let picked: Vec<usize> = all
            .iter()
            .flat_map(|&block| self.blocks[block].columns.clone())
            .collect();
        let variables =
            variables.unwrap_or_else(|| (0..picked.len() - self.score_columns).collect());
        self.tests.push(Planned {
            hypothesis: test.hypothesis,
            form,
            picked,
            variables,
        });
        Ok(())
    }

    fn check(&self, test: &MomentTest) -> Result<()> {
        use Hypothesis::*;
        let one_limit = matches!(test.hypothesis, Ruud | Nelson | LinSchmidt | DeatonIrish);
        let is_plain_tobit = matches!(self.model.scale, Scale::Constant);
        let has_derivatives = !matches!(test.form, Form::Expected | Form::Opg | Form::Robust);
        let reason = if one_limit && !(is_plain_tobit && self.model.limits.single().is_some()) {
            "The test needs a Tobit with one limit and a constant scale."
        } else if (one_limit || test.hypothesis == Weights) && has_derivatives {
            "The test has the expected, the opg and the robust form only."
        } else if has_derivatives && !self.survey.is_plain() {
            "This form of the test needs independent rows. After `cluster` or `weights`, use \
             method=\"expected\" or \"robust\"."
        } else if matches!(test.form, Form::Hessian | Form::HessianExp)
            && test.hypothesis != Heteroskedasticity
        {
            "Only the test of heteroskedasticity has the Hessian forms."
        } else if test.hypothesis == Omitted && test.variables.is_none() {
            "The test of omitted variables needs `variables`."
        } else {
            return Ok(());
        };
        Err(Error::NotApplicable(reason.into()))
    }

    /// The blocks of the scores again, with their regressors times the test's variable.
    fn add_weighted_scores(&mut self, test: &MomentTest) -> Result<Vec<(Moment, Regressors)>> {
        let Censored {
            x, scale, weights, ..
        } = self.model;
        let factor = test.variables.as_ref().ok_or_else(|| {
            Error::NotApplicable("The test of the weights needs sampling weights.".into())
        })?;
        let constant = Panel::constant(x.q.rows(), 1.0);
        let equations = match scale {
            Scale::Unit => vec![&x.q],
            Scale::Constant => vec![&x.q, &constant],
            Scale::Varying(v) => vec![&x.q, &v.q],
        };
        let mut blocks = Vec::new();
        for (regressors, order) in equations.into_iter().zip(1..) {
            let mut products = Panel::zeros(regressors.rows(), regressors.width());
            products.update_chunks(|chunk, data| {
                let (columns, factor) = (regressors.chunk(chunk), factor.part(chunk));
                for (j, out) in data.chunks_exact_mut(columns.rows).enumerate() {
                    multiply(columns.column(j), factor, out);
                }
            });
            blocks.push((Moment::Order(order), Regressors::Own(self.own.len())));
            self.own
                .push(Basis::beyond(regressors, &products, weights)?.0);
        }
        Ok(blocks)
    }

    /// Adds an orthogonal basis of what the test's variables bring that is new. No statistic but
    /// one changes when the rest is taken out; the exception keeps its variables uncentred.
    fn add_variables(&mut self, test: &MomentTest) -> Result<Option<Vec<usize>>> {
        let Censored {
            x,
            weights,
            scale,
            binary,
            ..
        } = self.model;
        let (panel, kept) = match (test.hypothesis, &test.variables) {
            (Hypothesis::Omitted, Some(extra)) => Basis::beyond(&x.q, extra, weights)?,
            (Hypothesis::Heteroskedasticity, given) => {
                let regressors = given.is_none().then(|| x.original());
                let Some(variables) = given.as_ref().or(regressors.as_ref()) else {
                    return Ok(None);
                };
                let constant = Panel::constant(x.q.rows(), 1.0);
                let has_constant =
                    !matches!(scale, Scale::Varying(v) if !binary && !v.spans_constant());
                let (centred, kept) = Basis::beyond(&constant, variables, weights)?;
                if has_constant && !(*binary && test.form == Form::Hessian) {
                    (centred, kept)
                } else {
                    let columns: Vec<_> = kept.iter().map(|&j| (variables, j)).collect();
                    (
                        Basis::new(Panel::gather(x.q.rows(), &columns), weights)?.q,
                        kept,
                    )
                }
            }
            _ => return Ok(None),
        };
        self.own.push(panel);
        Ok(Some(kept))
    }
}
