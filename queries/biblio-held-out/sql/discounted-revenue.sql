SELECT sum(CASE WHEN c.o > 3 THEN p.o * 0.9 ELSE p.o END) AS n FROM price p JOIN numberOfCreators c USING (s)
