UPDATE track
   SET name = 'This Girl (feat. Cookin'' On 3 B.)', cid = 'c1'
 WHERE tid = 't1';
