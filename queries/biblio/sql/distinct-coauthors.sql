SELECT term AS a, n FROM (
    SELECT a.o, count(DISTINCT b.o) AS n FROM authoredBy a JOIN authoredBy b USING (s)
    GROUP BY a.o ORDER BY n DESC, a.o LIMIT 20
) JOIN terms ON id = o
ORDER BY n DESC, id
