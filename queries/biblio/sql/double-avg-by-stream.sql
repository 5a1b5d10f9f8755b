SELECT term AS t, n FROM (
    SELECT t.o, avg(v.o) AS n FROM score v JOIN publishedInStream t USING (s) GROUP BY t.o ORDER BY n DESC LIMIT 10
) JOIN terms ON id = o
ORDER BY n DESC
