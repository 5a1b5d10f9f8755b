SELECT count(*) AS n FROM authoredBy a JOIN authoredBy b USING (o)
