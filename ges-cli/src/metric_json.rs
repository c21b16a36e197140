//! One metric, as JSON.

use ges_core::{Metric, Samples};
use serde_json::{Value, json};

fn samples_json(s: &Samples) -> Value {
    json!({ "count": s.count(), "mean": s.mean(), "min": s.min(), "max": s.max(), "sum": s.sum(), "std_dev": s.std_dev() })
}

pub(crate) fn metric_json(metric: &Metric) -> Value {
    match metric {
        Metric::Counter(total) => json!(total),
        Metric::Samples(samples) => samples_json(samples),
        Metric::Histogram(histogram) => {
            let mut object = samples_json(histogram.samples());
            for (key, q) in [("p50", 0.5), ("p90", 0.9), ("p95", 0.95), ("p99", 0.99), ("p999", 0.999)] {
                object[key] = json!(histogram.quantile(q));
            }
            object
        }
        Metric::Gauge(g) => json!({
            "mean": g.mean(), "mean_total": g.mean_total(), "min": g.min(), "max": g.max(), "integral": g.integral(),
        }),
        Metric::Series(points) => json!({
            "time_s": points.iter().map(|point| point.time.as_secs_f64()).collect::<Value>(),
            "entity": points.iter().map(|point| point.entity.to_string()).collect::<Value>(),
            "value": points.iter().map(|point| point.value).collect::<Value>(),
        }),
        _ => Value::Null,
    }
}
