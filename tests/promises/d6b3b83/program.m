% Written against this release, and never changed. It uses every method of the class.
near = @(a, b) isequal(size(a), size(b)) && norm(a(:) - b(:)) < 1e-5 * norm(b(:));
lastwarn('');
A = sysmat('geometry', 'parallel', 'image', [4 4], 'angles', [0 90], 'bins', 4);
assert(isequal(size(A), [8 16]) && size(A', 1) == 16 && size(A.', 2) == 8);
assert(isequal(A.image_size, [4 4]) && isequal(A.data_size, [4 2]));
y = A * (3 * ones(16, 1));
assert(near(y, 12 * ones(8, 1)) && near(A' * y, 24 * ones(16, 1)) && near(y' * A, 24 * ones(1, 16)));
assert(near(sum(A), 2 * ones(1, 16)) && near(sum(A, 2), 4 * ones(8, 1)));
store(A, 'A.smx', 'layout', 'both');
assert(near(solve(sysmat('A.smx', 'threads', 1), y, 'algorithm', 'sart'), 3 * ones(4)));
S = sysmat(sparse([1 0 2; 0 3 0]));
assert(near(S * single([1; 10; 100]), single([201; 30])));
disp(S);
assert(isempty(strfind(lastwarn(), 'effect')));
disp('all is well');
