SELECT count(*) AS n FROM cites a JOIN cites b ON a.o = b.s JOIN cites c ON c.s = a.s AND c.o = b.o
