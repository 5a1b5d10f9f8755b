SELECT count(*) AS n FROM title WHERE contains(lower(o), 'graphlearn')
