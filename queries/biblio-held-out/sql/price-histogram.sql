SELECT floor(o / 50)::INTEGER AS bucket, count(*) AS n FROM price GROUP BY bucket ORDER BY bucket
