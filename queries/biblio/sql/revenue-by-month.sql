SELECT year(t.o) AS y, month(t.o) AS m, sum(p.o * c.o) AS n
FROM modified t JOIN price p USING (s) JOIN numberOfCreators c USING (s)
GROUP BY y, m ORDER BY y, m
