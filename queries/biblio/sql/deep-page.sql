SELECT term AS s, o AS t FROM (SELECT s, o FROM modified ORDER BY o, s LIMIT 100 OFFSET 80000) r JOIN terms ON id = r.s
ORDER BY o, id
