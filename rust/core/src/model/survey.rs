//! How the rows were sampled, and how strongly those of a cluster go together.

use super::clusters::Clusters;
use crate::Result;
use crate::numeric::panel::Panel;
use crate::numeric::random::Stream;

/// No estimate of the correlation within clusters is higher.
const HIGHEST: f64 = 0.99;

/// The default is independent rows, whose weights count copies of them.
#[derive(Clone, Debug, Default)]
pub struct Survey {
    pub clusters: Option<Clusters>,
    /// The weights are inverse chances of being sampled.
    pub sampling_weights: bool,
    /// They depend on the outcome, so a bootstrap that can should draw them anew with it.
    pub informative: bool,
}

/// Errors that share a normal effect within each cluster. The default is independent errors.
#[derive(Clone, Copy, Default)]
pub struct Dependence<'a> {
    pub clusters: Option<&'a Clusters>,
    pub correlation: f64,
}

impl Dependence<'_> {
    /// Fills a padded column with standard normals. Without clusters they are the stream's own.
    pub fn fill_normal(&self, stream: &mut Stream, out: &mut [f64]) {
        stream.fill_normal(out);
        if let Some(clusters) = self.clusters {
            clusters.correlate(self.correlation, stream, out);
        }
    }
}

impl Survey {
    pub const PLAIN: &'static Self = &Self {
        clusters: None,
        sampling_weights: false,
        informative: false,
    };

    /// Whether the rows are independent and sampled alike.
    pub fn is_plain(&self) -> bool {
        self.clusters.is_none() && !self.sampling_weights
    }

    pub fn of_rows(&self, rows: &[usize]) -> Self {
        let clusters = self
            .clusters
            .as_ref()
            .map(|all| all.of_rows(rows.iter().copied()));
        Self { clusters, ..*self }
    }

    pub fn dependence(&self, correlation: f64) -> Dependence<'_> {
        Dependence {
            clusters: self.clusters.as_ref(),
            correlation,
        }
    }

    /// What a row of this weight multiplies its own variance by.
    pub fn variance_weight(&self, weight: f64) -> f64 {
        if self.sampling_weights {
            weight * weight
        } else {
            weight
        }
    }

    /// The weighted sum of `values[i] values[j]` over different rows of the same cluster.
    pub fn pair_sum(&self, weights: &Panel, values: &[f64]) -> f64 {
        let Some(clusters) = &self.clusters else {
            return 0.0;
        };
        let (mut totals, mut own) = (vec![0.0; clusters.count()], 0.0);
        for ((&code, &weight), value) in clusters.codes().iter().zip(weights.values()).zip(values) {
            totals[code as usize] += weight * value;
            own += self.variance_weight(weight) * value * value;
        }
        totals.iter().map(|total| total * total).sum::<f64>() - own
    }

    /// The correlation of the normal errors that explains the residuals' products within clusters,
    /// by Mehler's expansion. `loadings[k - 1]` holds each row's E[residual He_k(error)].
    pub fn correlation(&self, weights: &Panel, residuals: &[f64], loadings: &[&[f64]]) -> f64 {
        let terms: Vec<f64> = loadings
            .iter()
            .map(|loading| self.pair_sum(weights, loading))
            .collect();
        solve(self.pair_sum(weights, residuals), |r| {
            let orders = terms.iter().enumerate().rev();
            orders.fold(0.0, |sum, (k, term)| (sum + term) * r / (k + 1) as f64)
        })
    }

    /// The same for a model that has no loadings in closed form. `draw` gives the residuals of a
    /// new sample at the fitted parameters. It is called some dozens of times, on fixed streams.
    pub fn simulated_correlation(
        &self,
        weights: &Panel,
        residuals: &[f64],
        mut draw: impl FnMut(Dependence, &mut Stream) -> Result<Vec<f64>>,
    ) -> Result<f64> {
        const STEPS: usize = 4;
        let observed = self.pair_sum(weights, residuals);
        let Some(clusters) = self.clusters.as_ref().filter(|_| observed > 0.0) else {
            return Ok(0.0);
        };
        let (samples, width) = (600usize.div_ceil(clusters.count()), HIGHEST / STEPS as f64);
        let mut below = 0.0;
        for step in 1..=STEPS {
            let mut above = 0.0;
            for index in 0..samples {
                let stream = &mut Stream::new(0, index as u64);
                let drawn = draw(self.dependence(width * step as f64), stream)?;
                above += self.pair_sum(weights, &drawn) / samples as f64;
            }
            if above >= observed {
                return Ok(width * (step as f64 - (above - observed) / (above - below)));
            }
            below = above;
        }
        Ok(HIGHEST)
    }
}

/// The correlation at which a curve that rises from zero reaches `target`, by bisection.
pub fn solve(target: f64, curve: impl Fn(f64) -> f64) -> f64 {
    let (mut low, mut high) = (0.0, HIGHEST);
    for _ in 0..40 {
        let middle = 0.5 * (low + high);
        if curve(middle) < target {
            low = middle;
        } else {
            high = middle;
        }
    }
    low
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_estimates_recover_the_correlation_from_signs_alone() {
        let rows = 40_000;
        let labels: Vec<i64> = (0..rows as i64).map(|row| row % 5000).collect();
        let survey = Survey {
            clusters: Some(Clusters::new(&labels)),
            ..Survey::default()
        };
        let signs = |dependence: Dependence, stream: &mut Stream| {
            let mut errors = vec![0.0; rows];
            dependence.fill_normal(stream, &mut errors);
            Ok(errors.into_iter().map(f64::signum).collect::<Vec<_>>())
        };
        let (weights, first) = (Panel::constant(rows, 1.0), 0.797_884_560_802_865_4);
        let loadings = [first, 0.0, -first].map(|loading| vec![loading; rows]);
        for r in [0.0, 0.2, 0.6] {
            let seen = signs(survey.dependence(r), &mut Stream::new(1, 0)).unwrap();
            let exact = survey.correlation(&weights, &seen, &loadings.each_ref().map(|l| &l[..]));
            let simulated = survey
                .simulated_correlation(&weights, &seen, signs)
                .unwrap();
            assert!((exact - r).abs() < 0.03 && (simulated - r).abs() < 0.04);
        }
    }
}
