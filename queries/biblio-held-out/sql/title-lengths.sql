SELECT length(o) AS length, count(*) AS n FROM title GROUP BY ALL ORDER BY length
