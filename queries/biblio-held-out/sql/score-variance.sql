SELECT c.o AS c, avg(v.o * v.o) - avg(v.o) * avg(v.o) AS variance
FROM score v JOIN numberOfCreators c USING (s) GROUP BY c.o ORDER BY c
