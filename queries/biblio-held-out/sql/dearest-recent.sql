SELECT l.o AS title, p.o AS p FROM modified t JOIN price p USING (s) JOIN title l USING (s)
WHERE t.o >= '2022-01-01' ORDER BY p.o DESC, l.o LIMIT 10
