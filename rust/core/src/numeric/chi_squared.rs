//! The chi-squared law with whole degrees of freedom.

use super::normal::{LN_ROOT_TWO_PI, scalar};

/// P(X > x), as a finite sum of positive terms.
pub fn tail(x: f64, df: usize) -> f64 {
    if x <= 0.0 {
        return 1.0;
    }
    if x == f64::INFINITY {
        return 0.0;
    }
    let odd = df % 2 == 1;
    let (mut sum, mut log_term) = if odd {
        let first = 0.5 * x.ln() + 2f64.ln() - LN_ROOT_TWO_PI;
        (2.0 * scalar::tail(x.sqrt()), first - 0.5 * x)
    } else {
        (0.0, -0.5 * x)
    };
    for reached in (2 + usize::from(odd)..=df).step_by(2) {
        sum += log_term.exp();
        log_term += (x / reached as f64).ln();
    }
    if sum > 1.0 { 1.0 } else { sum }
}

/// The x with P(X > x) = p.
pub fn upper_quantile(p: f64, df: usize) -> f64 {
    let (mut low, mut high) = (0.0, 2.0 * df as f64 - 4.0 * p.ln());
    for _ in 0..56 {
        let middle = 0.5 * (low + high);
        *(if tail(middle, df) > p {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    high
}
